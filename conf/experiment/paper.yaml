# @package _global_
# The published example, from the initial state of its Figure 3.
defaults:
  - override /plant: paper

simulation:
  x0: [1.41026676859035, -6.1103758317668, 7.34078421222469, -9.33134954902366, 5.60326300095945,
       -9.49466532788191, -3.94546210528991, 3.76855682189071, 8.4068230545413]

evaluation:
  published:
    gamma: 11.1
    omega: 8.4
    error_energy: 5940 # about; integrated from the points of the published figure
    note: >-
      The paper gives no α, W or noise. The comparison assumes α = 0.1 and W = I,
      and the noise here is not the paper's.
