# Circuits from smd.memory_circuit, for each pair of rounds and p.
code: surface
noise: ???
rounds: ???
p: ???
validation_rounds: ???
validation_p: ???
