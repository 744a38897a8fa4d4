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
timeout: 100 # seconds to stop, in which the unit is handed back
options:
  let_it_control: false
  safeguard: true
  heat_pump: none
  buffer_l: 0
  settings: []
  notify: []
# All but let_it_control, settings and notify are the flags of `heatshift setup`.
schema:
  let_it_control: bool
  safeguard: bool
  heat_pump: str
  buffer_l: float(0,)
  hot_water_l: float(0,)?
  room: str?
  outdoor: str?
  flow: str?
  hot_water: str?
  electricity: str?
  heat: str?
  control: str?
  interface: list(curve_offset|room|temperature)?
  price: str?
  all_in: bool?
  fee: float?
  vat_pct: float(0,100)?
  weather: str?
  simulated_days: int(0,365)?
  settings: [str]
  notify: [password]
