site_name: distmech
use_directory_urls: false  # So that the pages also open as plain files.
hooks: [docs/hooks.py]
extra_css: [style.css]
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false  # The theme would fetch its fonts from another host.
  features: [content.code.copy, navigation.footer, navigation.sections]
extra:
  generator: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["docs/hooks.py:ExampleSections"]
            docstring_section_style: list
            filters: ["!^_", "!^kind$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Guide:
      - guide/tutorial.md
      - guide/auctions.md
      - guide/periods.md
      - guide/fleet-tables.md
      - guide/building-models.md
      - guide/constraints.md
      - guide/risk.md
      - guide/importing.md
      - guide/results.md
      - guide/comparing.md
      - guide/questions.md
      - guide/own-agents.md
      - guide/factored.md
      - guide/cluster.md
      - guide/trust.md
      - Agents that affect each other:
          - guide/graphical.md
          - guide/bilinear.md
          - guide/edicr.md
          - guide/decpomdp.md
          - guide/population.md
  - Reference:
      - reference/glossary.md
      - reference/cli.md
      - reference/python.md
      - reference/formats.md
      - reference/tables.md
      - reference/other-formats.md
      - reference/generators.md
      - reference/numerics.md
      - reference/certificates.md
      - reference/performance.md
  - Internals:
      - internals/architecture.md
      - internals/mechanism.md
      - internals/periods.md
      - internals/dispatching.md
      - internals/factored.md
      - internals/planners.md
