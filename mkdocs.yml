site_name: almdsl
site_description: A modelling language and compiled solver for nonconvex optimisation
site_dir: build/site
use_directory_urls: false # So that the site also opens from a folder, with no server.
watch: [README.md, almdsl, examples]
exclude_docs: |
  *.py
  __pycache__/

nav:
  - Home: index.md
  - Tutorial:
      - First steps: tutorial.md
      - Gallery: gallery.md
  - Guides:
      - Data: data.md
      - Fitting: fitting.md
      - Continuous time: time.md
      - Control: control.md
      - Embedding: embedding.md
      - Functions: functions.md
      - Modules: modules.md
      - Kinks and complementarity: kinks.md
      - Python: python.md
      - Coming from other tools: other-tools.md
      - Editors and notebooks: editors.md
  - Reference:
      - Language: language.md
      - Command line: command-line.md
      - Python interface: python-reference.md
  - Explanation:
      - Units and statuses: status.md
      - The default method: methods.md
      - The paper: paper.md
      - Choosing an order: orders.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # Pygments knows the language, and needs no script from elsewhere.
  navigation_depth: 3
extra_css: [site/code.css, site/style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 4 }

hooks: [docs/site/hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
