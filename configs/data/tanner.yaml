# The circuits that the Tanner network trains on. docs/reference/codes.md explains a family's keys.
# Each range of p makes osd fail in about 1% to 15% of shots.
circuits: null
families:
  # Colour codes, under five syndrome circuits.
  - {weight: 3, code: color, distance: 5, p: [0.0016, 0.0048]}
  - {weight: 4, code: color, distance: 7, rounds: [5, 8], p: [0.0024, 0.005]}
  - {weight: 3, code: color, distance: 9, rounds: [5, 8], p: [0.0027, 0.0055]}
  - {weight: 2, code: color, noise: uniform, distance: [3, 5], p: [0.0023, 0.0053]}
  - {weight: 3, code: color, noise: uniform, distance: 7, rounds: [5, 8], p: [0.003, 0.0073]}
  - {weight: 2, code: color, noise: uniform, distance: 9, rounds: [5, 8], p: [0.0038, 0.0073]}
  - {weight: 3, code: color, distance: [5, 7], order: [serial, shuffled], rounds: [4, 7], p: [0.0023, 0.0052]}
  - {weight: 2, code: color, distance: [5, 7], rounds: [4, 7], uneven: [0.3, 1], p: [0.0023, 0.0053]}
  - {weight: 1, code: color, distance: [5, 7], rounds: [4, 7], detectors: xz, p: [0.0019, 0.004]}
  - {weight: 3, code: color_midout, distance: [5, 7, 9], rounds: [5, 9], p: [0.0017, 0.0043]}
  - {weight: 2, code: color_midout, noise: uniform, distance: [7, 9], rounds: [5, 9], p: [0.003, 0.0065]}
  - {weight: 3, code: color_superdense, noise: uniform, distance: 5, p: [0.0017, 0.0049]}
  - {weight: 6, code: color_superdense, noise: uniform, distance: 7, rounds: [5, 9], p: [0.0027, 0.0053]}
  - {weight: 3, code: color_superdense, noise: uniform, distance: 9, rounds: [5, 8], measure: [1, 5], p: [0.0027, 0.005]}
  - {weight: 3, code: color_superdense, distance: [5, 7, 7], rounds: [4, 9], uneven: [0.2, 0.8], measure: [0.5, 1.5], p: [0.0023, 0.005]}
  - {weight: 3, code: color_superdense, noise: uniform, distance: 7, rounds: [5, 9], idle: [0.2, 0.7], measure: [2, 6], p: [0.0022, 0.005]}
  - {weight: 2, code: color, noise: phenomenological, distance: [5, 7, 9], rounds: [3, 7], p: [0.025, 0.052]}
  - {weight: 2, code: color, noise: depolarizing, distance: [5, 7, 9], p: [0.063, 0.14]}
  # Bicycle codes.
  - {weight: 4, code: bicycle, distance: 6, rounds: [4, 8], p: [0.0021, 0.0039]}
  - {weight: 4, code: bicycle, noise: uniform, distance: 6, rounds: [4, 8], p: [0.0031, 0.0062]}
  - {weight: 3, code: bicycle, distance: 8, rounds: [5, 9], p: [0.0028, 0.0047]}
  - {weight: 3, code: bicycle, noise: uniform, distance: 8, rounds: [5, 9], p: [0.0039, 0.0068]}
  - {weight: 2, code: bicycle, noise: uniform, distance: 9, rounds: [3, 6], p: [0.0017, 0.0034]}
  - {weight: 4, code: bicycle, distance: 10, rounds: [5, 9], p: [0.0032, 0.0049]}
  - {weight: 5, code: bicycle, noise: uniform, distance: 10, rounds: [5, 10], p: [0.0047, 0.0077]}
  - {weight: 3, code: bicycle, distance: 12, rounds: [5, 9], p: [0.0037, 0.0052]}
  - {weight: 6, code: bicycle, noise: uniform, distance: 12, rounds: [5, 10], p: [0.0046, 0.0079]}
  - {weight: 1, code: bicycle, noise: uniform, distance: 16, rounds: [4, 6], p: [0.0059, 0.0087]}
  - {weight: 3, code: bicycle, noise: uniform, distance: [8, 10, 12], rounds: [5, 10], detectors: xz, p: [0.0033, 0.0062]}
  - {weight: 1, code: bicycle, distance: [6, 8], rounds: [4, 8], detectors: xz, p: [0.0014, 0.0043]}
  - {weight: 2, code: bicycle, noise: uniform, distance: [8, 10], rounds: [4, 7], uneven: [0.3, 1], measure: [0.5, 3], p: [0.004, 0.0075]}
  - {weight: 1, code: bicycle, noise: uniform, distance: [8, 10], rounds: [4, 7], order: [serial, shuffled], p: [0.0029, 0.005]}
  - {weight: 2, code: bicycle, noise: phenomenological, distance: [8, 10, 12], rounds: [3, 7], p: [0.028, 0.054]}
  - {weight: 2, code: bicycle, noise: depolarizing, distance: [8, 9, 10, 12], p: [0.052, 0.1]}
  - {weight: 2, code: bicycle, noise: depolarizing, distance: 16, p: [0.09, 0.14]}
  - {weight: 1, code: bicycle, noise: depolarizing, distance: [12, 16], detectors: xz, p: [0.071, 0.12]}
  # Products of random codes, and the 3D toric code.
  - {weight: 2, code: hgp, noise: uniform, distance: 4, rounds: [2, 4], p: [0.003, 0.0061]}
  - {weight: 1, code: hgp, distance: 4, rounds: [2, 4], detectors: xz, p: [0.0015, 0.0038]}
  - {weight: 1, code: hgp, noise: phenomenological, distance: [4, 6], rounds: [2, 4], p: [0.013, 0.033]}
  - {weight: 1, code: hgp, noise: depolarizing, distance: [4, 6], p: [0.044, 0.098]}
  - {weight: 2, code: hgp, noise: depolarizing, distance: 6, detectors: xz, p: [0.04, 0.085]}
  - {weight: 2, code: toric3d, noise: depolarizing, distance: [3, 4, 5], detectors: xz, p: [0.15, 0.26]}
  - {weight: 1, code: toric3d, noise: phenomenological, distance: 3, rounds: [2, 4], detectors: xz, p: [0.076, 0.12]}
  # Dense checks.
  - {weight: 2, code: subsystem, noise: uniform, distance: 4, rounds: [3, 6], p: [0.0021, 0.0044]}
  - {weight: 3, code: subsystem, noise: uniform, distance: 6, rounds: [3, 6], detectors: [xz, xz, xyz], p: [0.0023, 0.0038]}
  - {weight: 3, code: subsystem, noise: uniform, distance: 8, rounds: [3, 6], detectors: xz, idle: [0.01, 1], p: [0.0023, 0.0037]}
  - {weight: 1, code: subsystem, noise: phenomenological, distance: [6, 8], rounds: [2, 5], detectors: xz, p: [0.0099, 0.021]}
  - {weight: 2, code: classical, noise: depolarizing, distance: [5, 6, 7, 8], p: [0.032, 0.09]}
  # Surface codes and their kin.
  - {weight: 2, distance: 3, rounds: [3, 12], p: [0.0021, 0.0046]}
  - {weight: 3, distance: 5, p: [0.0024, 0.0066]}
  - {weight: 3, distance: [7, 7, 9], rounds: [5, 8], p: [0.0033, 0.0067]}
  - {weight: 2, noise: uniform, distance: [5, 7], p: [0.0051, 0.011]}
  - {weight: 3, distance: 5, rounds: [3, 15], uneven: [0.3, 1], idle: [0.7, 2], reset: false, p: [0.0022, 0.0047]}
  - {weight: 1, distance: [5, 7], rounds: [4, 7], detectors: xz, p: [0.0023, 0.0056]}
  - {weight: 1, distance: [5, 7], rounds: [4, 7], dropped: [1, 2], p: [0.0022, 0.0049]}
  - {weight: 1, distance: 5, burst: [3, 8], p: [0.0013, 0.0038]}
  - {weight: 1, noise: uniform, distance: [5, 7], order: [bad_hooks, serial, shuffled], rounds: [4, 7], p: [0.0037, 0.0082]}
  - {weight: 1, noise: phenomenological, distance: [5, 7], rounds: [3, 7], p: [0.021, 0.055]}
  - {weight: 1, code: [surface, toric], noise: depolarizing, distance: [5, 7, 9], p: [0.059, 0.14]}
  - {weight: 1, code: [toric, unrotated], distance: [4, 5], p: [0.0028, 0.0053]}
  - {weight: 1, code: twisted, noise: uniform, distance: [5, 7], rounds: [4, 7], p: [0.0068, 0.014]}
  - {weight: 1, code: honeycomb, noise: uniform, distance: 4, rounds: [3, 6], p: [0.0089, 0.018]}
  - {weight: 1, code: repetition, distance: [7, 11], rounds: [4, 12], p: [0.011, 0.022]}
  # Transversal gates. cz and s are left out, to test on.
  - {weight: 4, distance: [3, 5, 5], blocks: 2, rounds: [4, 7], p: [0.0022, 0.005]}
  - {weight: 2, distance: 3, blocks: [3, 6], rounds: [3, 7], p: [0.0009, 0.0024]}
  - {weight: 2, noise: uniform, distance: 5, blocks: [2, 4], rounds: [3, 5], p: [0.0035, 0.008]}
  - {weight: 4, noise: phenomenological, distance: 3, blocks: [3, 8], rounds: [3, 8], idle: [0.05, 1], p: [0.0077, 0.018]}
  - {weight: 2, noise: phenomenological, distance: 5, blocks: [2, 4], rounds: [3, 6], idle: [0.1, 1], p: [0.019, 0.04]}
  - {weight: 1, noise: uniform, distance: [3, 5], blocks: [2, 4], rounds: [3, 6], detectors: xz, p: [0.0018, 0.0056]}
  - {weight: 2, code: color, distance: [3, 5], blocks: [2, 3], gates: [cx, h], rounds: [3, 6], p: [0.00099, 0.003]}
  - {weight: 2, code: unrotated, noise: uniform, distance: [3, 4], blocks: [2, 3], gates: [cx, h], rounds: [3, 6], p: [0.0026, 0.0069]}
  - {weight: 1, code: color, noise: phenomenological, distance: 5, blocks: [2, 4], gates: [cx, h], rounds: [3, 7], p: [0.0099, 0.023]}
  # Biased noise.
  - {weight: 2, noise: uniform, distance: [5, 7], rounds: [4, 7], bias: [0.5, 0.99], pauli: Y, p: [0.0056, 0.013]}
  - {weight: 1, distance: 5, bias: [0.5, 0.95], p: [0.0032, 0.0071]}
  - {weight: 5, noise: phenomenological, distance: [4, 5, 5, 7], rounds: [3, 6], bias: [0.9, 0.998], pauli: Y, measure: [0.2, 0.6], p: [0.03, 0.073]}
  - {weight: 2, noise: phenomenological, distance: [3, 5], rounds: [2, 5], bias: [0.95, 1], pauli: Y, p: [0.018, 0.054]}
  - {weight: 1, noise: phenomenological, distance: [3, 5], rounds: [2, 5], bias: 1, pauli: Y, measure: 0.000000001, p: [0.042, 0.12]}
  - {weight: 1, noise: depolarizing, distance: [5, 7], bias: [0.6, 0.99], pauli: Y, p: [0.09, 0.21]}
  - {weight: 1, code: color, noise: uniform, distance: [5, 7], rounds: [4, 6], bias: [0.5, 0.99], p: [0.0029, 0.0073]}
  - {weight: 1, code: bicycle, noise: uniform, distance: [6, 8], rounds: [3, 6], bias: [0.5, 0.99], p: [0.0045, 0.0072]}
  - {weight: 1, code: bicycle, noise: phenomenological, distance: [6, 8], rounds: [3, 6], bias: [0.8, 0.99], pauli: Y, p: [0.019, 0.045]}
  # Heralded erasure, and flags that are right only at times. Both become priors by shot.
  - {weight: 3, distance: 5, rounds: [3, 5], heralds: [0.015, 0.028], p: [0.0013, 0.0038]}
  - {weight: 3, noise: uniform, distance: [5, 5, 7], rounds: [3, 5], heralds: [0.016, 0.028], p: [0.0026, 0.0097]}
  - {weight: 2, distance: 5, rounds: [3, 5], heralds: [0.01, 0.04], erased: [0.03, 0.5], p: [0.0023, 0.0064]}
  - {weight: 1, code: color, noise: uniform, distance: 5, rounds: [3, 5], heralds: [0.004, 0.01], p: [0.0024, 0.0073]}
  - {weight: 1, code: color, distance: 5, rounds: [3, 5], heralds: [0.01, 0.03], erased: [0.03, 0.3], p: [0.0017, 0.005]}
  - {weight: 1, code: bicycle, noise: uniform, distance: 6, rounds: [3, 4], heralds: [0.005, 0.012], erased: [0.3, 1], p: [0.0027, 0.0055]}
  - {weight: 1, code: [color, surface], noise: phenomenological, distance: [5, 7], rounds: [3, 5], heralds: [0.05, 0.15], erased: [0.3, 1], p: [0.014, 0.038]}
