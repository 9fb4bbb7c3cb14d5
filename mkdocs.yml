site_name: gpucs
strict: true
use_directory_urls: false # so that the site also opens from a folder
hooks: [docs/site_hooks.py]
watch: [README.md, gpucs, problems, experiments/results]

theme:
  name: material
  font: false # or each page would fetch fonts from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # the anchors that GitHub makes

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

# Paths start at the checkout: see docs/site_hooks.py.
not_in_nav: /experiments/
nav:
  - Home: README.md
  - Installing: docs/install.md
  - Tutorials:
      - "Researcher: from an idea to a table": docs/extending.md
      - "Engineer: from a function to its minimum": docs/fitting.md
      - "Analyst: from a spreadsheet to a report": docs/guide.md
  - Optimizing:
      - docs/solve.md
      - docs/fits.md
      - docs/inlining.md
      - docs/engine.md
  - Studying algorithms:
      - docs/minimize.md
      - docs/studies.md
      - docs/algorithm.md
      - docs/q-cuckoo.md
      - docs/rivals.md
      - docs/own-algorithms.md
  - Locating centers:
      - docs/locate.md
      - docs/solver.md
  - Measurements:
      - docs/benchmarks.md
      - docs/results.md
  - Reference:
      - docs/reference/optimizing.md
      - docs/reference/studies.md
      - docs/reference/locating.md
      - docs/reference/algorithms.md
      - docs/reference/problems.md
      - docs/reference/commands.md
      - docs/formats.md
      - docs/glossary.md
  - Changing gpucs:
      - docs/architecture.md
      - gpucs/compiler/README.md
      - gpucs/kernels/README.md
