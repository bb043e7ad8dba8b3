# The manual. `make docs` builds it into build/site.
site_name: polhode
site_description: A GNSS analysis centre that runs by itself
site_dir: build/site
use_directory_urls: false  # so that the pages open from a folder, with no server
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host; codehilite colours the code instead
  navigation_depth: 2
extra_css: [style.css]

markdown_extensions:
  - tables
  - fenced_code
  - codehilite: { noclasses: true, guess_lang: false }
  - toc: { permalink: "#" }

hooks: [tools/manual_references.py]

nav:
  - Start here:
      - What polhode does: index.md
      - Tutorial: tutorial.md
      - Glossary: glossary.md
      - Upgrade from 0.1.0: upgrade.md
  - Make products:
      - Get the data: archives.md
      - Solve a day: solution.md
      - Join days into long arcs: arcs.md
      - Make ultra-rapid orbits: ultra.md
      - Add Galileo and BeiDou: systems.md
      - Read and compare products: products.md
      - Simulate a day: simulation.md
      - Change settings: configuration.md
  - Run the service:
      - Operate it: operation.md
      - Run it every six hours: windows.md
      - Watch the dashboard: dashboard.md
      - Answer an alert: runbook.md
      - Back up and restore: backup.md
      - Choose the servers: servers.md
      - Deploy with Docker: deployment.md
  - Use products:
      - Position a receiver: positioning.md
      - Find a low orbit: leo.md
      - Combine centres: combination.md
      - Find anomalies: anomalies.md
  - Judge the results:
      - Accuracy: accuracy.md
      - Speed and memory: speed.md
      - Strategy summary: strategy.md
      - The paper's recipe: paper.md
      - Earth and atmosphere: models.md
      - Orbit dynamics: dynamics.md
  - Look up:
      - Commands: commands.md
      - Settings: settings.md
      - Python API: api.md
      - Input files: formats.md
      - Odd observations: receivers.md
  - Change the code:
      - Architecture: architecture.md
      - Checks and this manual: checks.md
