blueprint:
  name: Hand the heat pump back when heatshift falls silent
  description: >-
    While heatshift controls the unit, it keeps a timer running. If that timer ever finishes, even
    while Home Assistant is down, this sets one entity back to its usual value. There is one
    automation for each entity that heatshift writes.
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
  # A timer that runs out while Home Assistant is down finishes before any automation listens.
  - trigger: homeassistant
    event: start

conditions: "{{ trigger.platform == 'event' or is_state_attr(timer, 'last_transition', 'finished') }}"

actions:
  - action: persistent_notification.create
    data:
      notification_id: "heatshift_{{ output }}"
      title: heatshift has fallen silent
      message: "{{ output }} goes back to {{ usual }}. Check that heatshift runs, and that its token is valid."
  # A cloud may refuse the call or lose it. So it is repeated, until the entity shows any change.
  - repeat:
      sequence:
        # Home Assistant drops a call to an entity that is unavailable, or not loaded yet.
        - wait_template: "{{ states[output] is not none and not is_state(output, 'unavailable') }}"
        - variables:
            shown: "{{ state_attr(output, 'temperature') or states(output) }}"
        - if: "{{ repeat.first }}"
          then:
            - variables:
                first_shown: "{{ shown }}"
        - if: "{{ is_state(timer, 'active') or (not repeat.first and shown in [usual, usual | float(none)]) or shown != first_shown }}"
          then:
            - stop: heatshift is back, or the entity has changed.
        - choose:
            - conditions: "{{ domain in ['climate', 'water_heater'] }}"
              sequence:
                - action: "{{ domain }}.set_temperature"
                  continue_on_error: true
                  target:
                    entity_id: !input output
                  data:
                    temperature: !input usual
            - conditions: "{{ domain in ['number', 'input_number'] }}"
              sequence:
                - action: "{{ domain }}.set_value"
                  continue_on_error: true
                  target:
                    entity_id: !input output
                  data:
                    value: !input usual
            - conditions: "{{ domain in ['select', 'input_select'] }}"
              sequence:
                - action: "{{ domain }}.select_option"
                  continue_on_error: true
                  target:
                    entity_id: !input output
                  data:
                    option: !input usual
          default:
            - action: "{{ domain }}.turn_{{ 'on' if usual | bool(false) else 'off' }}"
              continue_on_error: true
              target:
                entity_id: !input output
        # A cancelled timer tells later starts that there is nothing left to restore.
        - delay: 3
        - if: "{{ is_state_attr(timer, 'last_transition', 'finished') }}"
          then:
            - action: timer.start
              target:
                entity_id: !input timer
            - action: timer.cancel
              target:
                entity_id: !input timer
        - delay:
            hours: 1
      until: "{{ repeat.index == 6 }}"
