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
  - Getting started:
      - index.md
      - worked-study.md
      - own-network.md
      - tables-and-gis.md
      - importing.md
      - sheets.md
  - "Guides: the control room":
      - clock-times.md
      - shift-table.md
      - page.md
      - zones.md
      - outages.md
      - meters.md
      - finding-leaks.md
  - "Guides: stations and gas":
      - field.md
      - lead-and-lag.md
      - trips.md
      - rules.md
      - leaks.md
      - compressor-maps.md
      - starts.md
      - gas.md
      - blends.md
      - heat.md
  - "Guides: risk and schedules":
      - risk.md
      - uncertainty.md
      - rare-events.md
      - sweeps.md
      - clusters.md
      - optimisation.md
      - on-and-off.md
      - gradients.md
  - "Guides: planning":
      - power-plant.md
      - capacity.md
      - variants.md
  - Reference:
      - case-file.md
      - commands.md
      - results.md
      - python.md
      - reference.md
      - sparse-grids.md
      - shortcomings.md
  - Method:
      - method.md
      - validation.md
      - paper.md
      - performance.md
      - architecture.md
