site_name: grand
site_description: Exact, fast measures for queues whose demand and staff vary through the day
strict: true
# The built pages then also open as plain files.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__
hooks: [docs/hooks.py]
watch: [README.md, grand]
extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # No font is fetched from elsewhere.
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, toc.follow]
  palette: {primary: blue grey, accent: blue}

markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # A line of a docstring may describe several arguments, or the keywords behind **options.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            extensions: [docs/hooks.py:FinishedDocstrings]
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - app.md
      - how-to-files.md
      - how-to-python.md
      - how-to-customers.md
      - uncertainty.md
      - methods.md
  - Reference:
      - model.md
      - python.md
      - commands.md
      - command-line.md
      - files.md
      - baselines.md
      - glossary.md
      - bibliography.md
  - Background:
      - ctmc.md
      - customers-methods.md
      - frontier.md
      - g-rand.md
      - algorithms.md
      - planning.md
      - accuracy.md
      - performance.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
      - testing.md
not_in_nav: /tests/
