"""The time loop: schedules, callbacks, step control and stopping."""
