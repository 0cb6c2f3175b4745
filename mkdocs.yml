site_name: an2cls
theme: readthedocs
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - scipy.md
  - least-squares.md
  - derivatives.md
  - models.md
  - preconditioning.md
  - exact-steps.md
  - bounds.md
  - long-runs.md
  - mpi.md
  - convergence.md
  - statuses.md
  - method.md
  - api.md
  - benchmarks.md
  - paper.md
  - architecture.md
  - contributing.md
