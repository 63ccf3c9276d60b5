features:
  - |
    Jobs are split to stay within IBM's 300 MB, if need be within the parameter sets of one
    circuit. ``OTOCPlan`` and ``VelocityPlan`` show the ``parameter_sets`` and the ``payload``.
