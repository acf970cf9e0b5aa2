# The network for any code. It advises `osd` on the shots that leave that in doubt.
kind: tanner
width: 32
layers: 10
