---
features:
  - |
    ``YKYOTOC(copies=1)`` and ``--copies 1`` measure the same table by an echo on half the qubits. A
    plan's ``advice`` says when that would keep much more signal.
  - |
    ``device_error``, in an estimator's data and in a velocity, is what a device's noise may still do
    after mitigation. ``systematic_error`` includes it. A probe whose signal is too weak to correct is
    left out, with a warning.
upgrade:
  - |
    ``mitigation=True`` twirls on any sampler that may be noisy, and extrapolates to zero noise where
    that pays. Such a sampler gets more circuits, each with many parameter sets, for the same shots.
    Seeded noisy runs give other numbers, and a noisy Aer sampler is slower.
  - |
    On a noisy backend, a velocity's default synthesis chooses its own tolerance. Pass
    ``synthesis=RTRSynthesis()`` for a fixed one.
fixes:
  - |
    Under noise the commutator of an interacting system read low, by far more with coherent errors,
    and no error bar or warning showed it.
