site_name: blockopt
site_description: Optimal designs for blocked experiments
use_directory_urls: false # so that the pages open from a folder too
strict: true
exclude_docs: hooks/
hooks: [docs/hooks/gallery.py, docs/hooks/dialect.py] # in this order: the gallery reads links to sources
extra_css: [site.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # nothing is loaded from elsewhere
  palette:
    primary: custom
    accent: custom
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - admonition
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # keeps σ and η, as GitHub does

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            preload_modules: [store, surrogates] # some public classes live there
            filters: ["!^_"]
            show_source: false
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_labels: false
            separate_signature: true
            docstring_section_style: list
            heading_level: 3

nav:
  - Home: index.md
  - For the experimenter:
      - The planning page: page.md
      - Tutorial: tutorial.md
      - Examples: examples.md
      - The study file: study.md
      - Commands: commands.md
      - Is it large enough?: power.md
      - The report: report.md
      - Run sheets and other files: files.md
      - Windows and macOS: platforms.md
      - Glossary: glossary.md
  - For the statistician:
      - Choosing a method: methods.md
      - The mathematics: mathematics.md
      - The search: search.md
      - Surrogates: surrogates.md
      - Validation: validation.md
      - The paper's results: paper.md
      - Accuracy and speed: speed.md
      - Python: python.md
      - API reference: api.md
  - For a team:
      - The store: store.md
      - The service: service.md
      - Clusters: cluster.md
      - The code: code.md
