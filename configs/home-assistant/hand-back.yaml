blueprint:
  name: Hand the heat pump back when heatshift falls silent
  description: >-
    While heatshift controls the unit, it keeps a timer running. If that timer ever finishes,
    this sets one entity back to its usual value. Make one automation for each entity that
    heatshift writes.
  domain: automation
  input:
    timer:
      name: Timer
      description: A timer helper of ten minutes, with "Restore state and time" switched on.
      selector:
        entity:
          filter:
            domain: timer
    output:
      name: Entity
      description: The entity that heatshift writes.
      selector:
        entity:
          filter:
            domain:
              [number, input_number, select, input_select, switch, input_boolean, climate, water_heater]
    usual:
      name: Usual value
      description: A number in the entity's own unit, one of its options, or on or off.
      selector:
        text:

mode: restart

variables:
  timer: !input timer
  output: !input output
  usual: !input usual
  domain: "{{ output.split('.')[0] }}"

triggers:
  - trigger: event
    event_type: timer.finished
    event_data:
      entity_id: !input timer

actions:
  - action: persistent_notification.create
    data:
      notification_id: "heatshift_{{ output }}"
      title: heatshift has fallen silent
      message: "{{ output }} goes back to {{ usual }}. Check that heatshift runs, and that its token is valid."
  # Home Assistant drops a call to an entity that is unavailable.
  - wait_template: "{{ not is_state(output, 'unavailable') }}"
  - condition: template
    value_template: "{{ is_state(timer, 'idle') }}"
  - choose:
      - conditions: "{{ domain in ['climate', 'water_heater'] }}"
        sequence:
          - action: "{{ domain }}.set_temperature"
            target:
              entity_id: !input output
            data:
              temperature: !input usual
      - conditions: "{{ domain in ['number', 'input_number'] }}"
        sequence:
          - action: "{{ domain }}.set_value"
            target:
              entity_id: !input output
            data:
              value: !input usual
      - conditions: "{{ domain in ['select', 'input_select'] }}"
        sequence:
          - action: "{{ domain }}.select_option"
            target:
              entity_id: !input output
            data:
              option: !input usual
    default:
      - action: "{{ domain }}.turn_{{ 'on' if usual | bool(false) else 'off' }}"
        target:
          entity_id: !input output
