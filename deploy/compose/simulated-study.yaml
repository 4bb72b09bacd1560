# For the two simulated labs of docker-compose.yml.
name: Simulated trial run
sites:
  sim-1:
    eeg: simulated-1
  sim-2:
    eeg: simulated-2
classes: [left, right]
blocks:
  - preset: rest
    seconds: 20
  - preset: berlin-calibration
    trials_per_class: 15
    after_s: 1
  - preset: berlin-feedback
    trials: 40
    break_s: 5
decoder: csp
signal_check_s: 1
