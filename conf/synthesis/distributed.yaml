# Each estimator solves its own LMI, and all agree by ADMM: in this process, or on Dask.
_target_: coopexp.synthesis.distributed
rounds: 200
tolerance: 0.003
workers: 0
scheduler: null
timeout: 120.0
checkpoint: ${cache.dir}/consensus
