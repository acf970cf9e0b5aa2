# A torch module of your own: model=custom model._target_=mine.Mine +model.width=64
_target_: ???
