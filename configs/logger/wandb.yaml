_target_: lightning.pytorch.loggers.WandbLogger
project: smd
name: null
offline: false
