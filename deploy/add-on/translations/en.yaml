configuration:
  let_it_control:
    name: Control from the start
    description: Leave it off, and heatshift observes until you tap the button on its page.
  settings:
    name: Further settings
    description: Keys of the scenario, such as trial.block_days=3.
  notify:
    name: Addresses for alarms
    description: Apprise addresses, such as ntfys://ntfy.example/heating.
