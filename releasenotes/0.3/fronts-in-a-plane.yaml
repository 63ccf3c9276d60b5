---
features:
  - |
    ``estimate``, ``plan``, ``sweep`` and ``reference.exact_velocity`` take ``positions``, and the
    command line takes ``--positions``. ``result.along(direction)`` then gives the velocity on any
    ray, and ``visualization.plot_directions`` draws it beside the front's outline.
  - |
    ``fit_front`` takes ``dimension=2``, and ``reference.square_lattice_velocity`` gives the infinite
    square lattice's velocity for any gate, along an axis or a diagonal.
  - |
    Of a Hamiltonian, only the sites that matter between the source and the probes are compiled and
    run, so near probes work on a lattice of any size. What is left out counts in
    ``synthesis_error``. A lattice that cannot fit the simulator is refused before any work.
fixes:
  - |
    The velocity of a chaotic front in a plane was 11% to 20% too low, and its systematic error
    rarely held. A plane is now told from a chain by the graph, as ``result.dimension`` shows, and
    has a fit of its own. Its ``threshold`` is 0.3, its ``branches`` are rays, and it has no
    ``diffusion``. In three dimensions, or on a graph of unclear dimension, a warning says that the
    error is not calibrated. A saved result keeps its numbers.
