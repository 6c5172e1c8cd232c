site_name: gasjax
site_description: Differentiable simulation, risk and optimisation of transient gas networks
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Using it:
      - index.md
      - own-network.md
      - importing.md
      - results.md
      - sweeps.md
      - optimisation.md
  - Reference:
      - case-file.md
      - commands.md
      - python.md
      - sparse-grids.md
      - limits.md
  - Background:
      - method.md
      - validation.md
      - paper.md
      - performance.md
      - architecture.md
