"""Monte Carlo studies, their results, and the paper's figures.

These words recur throughout:

- A *point* is one combination of the values of the swept settings.
- A *group* is the points that share their channels. Once their codebooks are designed, it is a
  *part*.
- A *curve* is one search or reference, at one value of each swept setting that can change it.
- A *chunk* is the consecutive trials of a part that are seeded, computed and stored as one. While
  it runs, its channels and random streams are a *block*.
- A setting's *reach* is the stage that it acts on, such as the channel or the codebooks.
"""
