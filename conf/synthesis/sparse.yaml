# Near the central filter's level, with as few innovation links as can be found. See docs/sparse.md.
_target_: coopexp.synthesis.sparse
within: 1.1
reach: any
norm: hinf
seconds: auto
links: null
share: null
