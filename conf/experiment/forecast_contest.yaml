# @package _global_
# Linear and quadratic models against VARs, on simulated samples or on your data
defaults:
  - override /model: pichler

study: contest
paper:
  when: {model.name: pichler, model.file: null, data.name: file, data.file: null}
  set:
    published: pichler2007
    # Pichler (2007), equation (70), in percent. The paper prints the two matrices transposed.
    contest.var_lags:
      - [[0.88, -0.01, -1.76, -0.33, 0.07],
         [0.15, 0.89, -4.41, 1.28, 0.08],
         [0.01, 0, 0.78, 0.38, -0.01],
         [-0.02, 0, 0.24, 0.69, 0],
         [0.14, -0.04, 0.26, 0.14, 0.97]]
      - [[-0.04, 0.01, 0.41, 0.58, -0.09],
         [-0.38, 0.07, 0.2, 0.72, -0.17],
         [-0.04, 0, -0.17, -0.28, 0.01],
         [0.04, 0, 0.11, 0.13, 0],
         [-0.16, 0.04, -0.31, -0.23, -0.02]]
    contest.var_sd: [1.65, 4.93, 0.30, 0.28, 1.01]
  grids:
    - contest.dgp: [model, var]
