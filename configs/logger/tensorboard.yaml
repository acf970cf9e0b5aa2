_target_: lightning.pytorch.loggers.TensorBoardLogger
name: logs
# One folder however often the run resumes, so that its curves are unbroken.
version: 0
default_hp_metric: false
