site_name: spatialev
site_description: Return levels of extreme rainfall, their trends and their uncertainty
strict: true

# scripts/manual.py adds index.md and regions.md, from the two READMEs, and writes the pages under reference/.
hooks:
  - scripts/manual.py

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Which number to use for design: design.md
      - Terms: terms.md
  - Guides:
      - Input: input.md
      - Command line: commands.md
      - Real networks: networks.md
      - Maps: maps.md
      - Design tables: durations.md
      - Output: output.md
      - Python: python.md
      - Bayesian analysis: bayesian.md
      - Long memory: long-memory.md
      - Coming from other packages: migrating.md
      - Upgrading: upgrading.md
  - Background:
      - Method: method.md
      - Validation: validation.md
      - Performance: performance.md
      - Regions and terrain: regions.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features:
    - navigation.sections
    - navigation.footer
    - search.highlight

extra:
  generator: false
  # The offline plugin would load a script of this name from a CDN.
  polyfills:
    - assets/iframe-worker.js
extra_css:
  - assets/manual.css

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions:
              - scripts/manual.py:SphinxMarkup
            docstring_style: google
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_symbol_type_heading: true
