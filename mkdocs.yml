site_name: sactk
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
hooks: [docs/hooks.py]
nav:
  - index.md
  - Run a contest:
      - From a sheet to a leaderboard: contest.md
      - Other sheets and exports: layouts.md
      - report.md
  - Run a live tournament:
      - The daily page, alerts and streams: live.md
      - methods.md
      - "Example: live forecasting": vignettes/live-forecasting.md
  - Coordinate a hub or a panel:
      - Hubs and panels: hubs.md
      - numeric.md
      - "Example: growth and inflation": vignettes/growth-and-inflation.md
      - "Example: solar flares": vignettes/solar-flares.md
  - Study groups:
      - "Example: are experts less biased?": vignettes/getting-started.md
      - "Example: does education matter?": vignettes/other-groupings.md
      - formulas.md
      - evaluation.md
      - trust.md
      - "Example: comparing methods": vignettes/comparing-methods.md
      - "Example: replications": vignettes/replications.md
  - Build a method:
      - toolkit.md
      - "Example: bring your own method": vignettes/your-own-method.md
  - Reference:
      - data.md
      - command-line.md
      - api.md
      - saving.md
      - engines.md
      - accuracy.md
      - speed.md
      - glossary.md
      - contributing.md
  - Theory:
      - model.md
      - "Example: why outcomes are needed": vignettes/calibration.md
      - derivations.md
      - paper.md
      - "Example: replicating the paper": vignettes/replicating-the-paper.md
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
