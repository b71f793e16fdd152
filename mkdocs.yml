# `make docs` builds the manual into build/site. The site loads nothing from the network.
site_name: snnhw
site_description: Train spiking networks and compile them for Loihi-style chips
site_dir: build/site
use_directory_urls: false  # so that the pages also open as files
strict: true
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md, snnhw]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [site/style.css]

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub gives, so that one link serves in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - concepts.md
      - choosing.md
  - Guides:
      - guide-deploy.md
      - guide-recordings.md
      - guide-wake-word.md
      - guide-sensor.md
      - guide-research.md
      - guide-neuron.md
      - guide-in-the-loop.md
      - measuring.md
      - guide-firmware.md
      - guide-fpga.md
      - nir.md
      - guide-ci.md
      - many-machines.md
  - Reference:
      - cli.md
      - experiments.md
      - custom-neurons.md
      - data.md
      - verdict.md
      - streams.md
      - api.md
      - reference.md
      - report.md
      - formats.md
  - How it works:
      - networks.md
      - simulation.md
      - grid.md
      - targets.md
      - arithmetic.md
      - verification.md
      - backends.md
      - lava.md
      - fpga-core.md
      - nir-rules.md
  - Measurements:
      - results.md
      - paper.md
  - Development:
      - architecture.md
      - contributing.md
