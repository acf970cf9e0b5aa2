# A folder of Sycamore or Willow experiments.
root: null
patch: null
split: even
