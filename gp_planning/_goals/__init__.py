"""What a user wants of an emulator: an accuracy, or the answer to a question.

`read_goal` makes a `Goal`. That assesses a model, which gives a `Standing`: whether the goal is
met, the size of the follow-up, and the points to run next.
"""
