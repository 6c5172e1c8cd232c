site_name: gasjax
site_description: Differentiable simulation, risk and optimisation of transient gas networks
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: hooks.py
hooks:
  - docs/hooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Using it:
      - index.md
      - worked-study.md
      - own-network.md
      - importing.md
      - sheets.md
      - field.md
      - blends.md
      - risk.md
      - results.md
      - sweeps.md
      - optimisation.md
      - gradients.md
  - Reference:
      - case-file.md
      - commands.md
      - python.md
      - reference.md
      - sparse-grids.md
      - shortcomings.md
  - Background:
      - method.md
      - validation.md
      - paper.md
      - performance.md
      - architecture.md
