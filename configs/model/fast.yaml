# The general network, small, and shown only the windows of a shot that are in doubt.
defaults:
  - default

tables: general
width: 16
layers: 2
gate_width: 16
link_width: 16
triage: true
