site_name: smd
site_description: Neural and search decoders for quantum error correction
# Pages are files, so the built site also opens from disk.
use_directory_urls: false
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            heading_level: 3
            members_order: source
            filters: ["!^_", "!^forward$"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Study a code:
      - guides/threshold.md
      - guides/footprint.md
      - guides/many-machines.md
      - guides/post-selection.md
      - guides/erasure.md
      - guides/device-noise.md
  - Decode hardware:
      - guides/own-device.md
      - guides/sycamore.md
      - guides/fitting.md
      - guides/soft-readout.md
      - guides/streaming.md
      - guides/c-library.md
  - Train:
      - guides/paper.md
      - guides/reproduce.md
      - guides/paper-claims.md
      - guides/training.md
      - guides/own-models.md
      - guides/gpus.md
      - guides/export.md
  - Explanations:
      - explanations/general.md
      - explanations/network.md
      - explanations/cascade.md
      - explanations/osd.md
      - explanations/tanner.md
      - explanations/matcher.md
      - explanations/rare-failures.md
      - explanations/tesseract.md
      - explanations/beam.md
      - explanations/maxsat.md
  - Reference:
      - reference/results.md
      - reference/any-code.md
      - reference/decoders.md
      - reference/api.md
      - reference/command-line.md
      - reference/evaluation.md
      - reference/codes.md
      - reference/config.md
      - reference/formats.md
      - reference/glossary.md
  - Project:
      - upgrading.md
      - contributing.md
      - explanations/architecture.md
