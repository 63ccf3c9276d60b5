---
features:
  - |
    The command has ``--csv FILE``, which writes the table of C, and ``--fit power``. It prints the
    seed that it drew, ``--help`` has examples, and ``--plan --json`` includes the payload.
  - |
    ``--positions`` reads any table that ``models.load_hamiltonian`` does. Columns go by their
    names ``x``, ``y`` and ``z``, and a column ``site`` or pandas' index orders the rows.
upgrade:
  - |
    ``models.lattice`` multiplies each bond by its weight in a NetworkX or rustworkx graph, and
    refuses a number under another key. For the old result, pass the plain pairs:
    ``list(graph.edges())`` or ``graph.edge_list()``.
  - |
    ``models.lattice(backend)`` leaves out dead couplers. To keep them, pass
    ``backend.coupling_map``. A coupler is now also dead if it has no figures or a qubit that is
    down, or if it is dead in one direction.
  - |
    A graph's node ``"2"`` or ``2.0`` is site 2. To number the nodes in their own order, use
    ``networkx.convert_node_labels_to_integers``.
  - |
    A bond such as ``"XY"`` is refused on a graph without directions, where it used to warn. Pass a
    list with each pair once, in the direction that you mean.
  - |
    ``models.load_hamiltonian`` refuses a column that could change a term, such as ``enabled``, a
    ``unit`` that varies, or numbers under an unknown name, and a column such as ``sample`` that
    tells several operators apart. Apply it to the terms, or name it
    ``note``. It also refuses a header that is repeated inside a table, JSON with curly quotes, a sum
    with its coefficients after the terms and no ``*``, a sum in brackets among lines that no signs
    join, JSON records that name one column in different ways, and JSON with more than 1.5 million values.
    The error gives the line; write such a file as a plain table.
  - |
    Saving a result or a checkpoint onto a folder raises ``ValueError``, and not
    ``IsADirectoryError``. Catch that instead.
  - |
    ``--positions`` refuses a table without a header whose first column could number the sites.
    Add a header, such as ``x,y``.
  - |
    An OpenQASM 3 file that divides whole numbers, as in ``rx(1/2)``, is refused, because the
    language makes that 0. Write ``1.0/2``.
  - |
    The command refuses a flag that would have no effect, such as ``--samples`` without
    ``--disorder`` or ``--save`` with ``--plan``, and a ``--precision`` of 1 or more. Leave it out.
    Warnings go to standard error alone. With ``--disorder`` and no ``--seed``, the shots are drawn
    from the seed 0, as the fields are.
  - |
    The command's exact velocity is watched to the end, whatever ``--times`` says. For the exact
    front at those times alone, call ``reference.exact_velocity(system, times=...)``.
  - |
    Every plot has its legend below the axes, and gives a velocity with its total error. Call
    ``ax.legend(loc=...)`` to move it.
  - |
    rustworkx 0.18, chardet 7.5 and requests 2.33 or later are required. The new extra
    ``dataframes`` installs pandas and xarray.
fixes:
  - |
    A gate that an OpenQASM 3 file defines takes its arguments in the order of its declaration. They
    were bound in alphabetical order, so **velocities of such files may have been wrong**.
  - |
    ``--positions`` took pandas' index for a coordinate, and a decimal comma for a separator.
  - |
    The keys of ``MultiGraph.edges`` were taken for weights.
  - |
    The estimator avoids qubits that are down and couplers without figures. Fractional gates no
    longer change which couplers work.
