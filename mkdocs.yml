site_name: sactk
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
nav:
  - index.md
  - Vignettes:
      - Getting started: vignettes/getting-started.md
      - Solar flares: vignettes/solar-flares.md
      - Replications: vignettes/replications.md
      - Growth and inflation: vignettes/growth-and-inflation.md
      - Other groupings: vignettes/other-groupings.md
      - Identifiability: vignettes/calibration.md
      - Live forecasting: vignettes/live-forecasting.md
      - Comparing methods: vignettes/comparing-methods.md
      - Replicating the paper: vignettes/replicating-the-paper.md
  - Manual:
      - data.md
      - layouts.md
      - hubs.md
      - gjp.md
      - choosing.md
      - auto.md
      - numeric.md
      - report.md
      - formulas.md
      - model.md
      - skill.md
      - trust.md
      - live.md
      - evaluation.md
      - engines.md
      - command-line.md
      - saving.md
      - accuracy.md
      - speed.md
      - glossary.md
      - estimator.md
      - derivations.md
      - api.md
      - contributing.md
exclude_docs: "*.py"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
