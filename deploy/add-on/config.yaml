name: heatshift
slug: heatshift
version: "0.2.0"
description: Runs your heat pump when heat is cheap, and measures what that saves.
arch: [aarch64, amd64]
stage: experimental
homeassistant_api: true
services: ["mqtt:want"]
ingress: true
ingress_port: 8765
panel_icon: mdi:heat-pump
panel_title: heatshift
watchdog: tcp://[HOST]:[PORT:8765]
backup: cold # so that its database is whole
timeout: 100 # seconds to stop, in which the unit is handed back
options:
  let_it_control: false
  settings: []
  notify: []
schema:
  let_it_control: bool
  settings: [str]
  notify: [password]
