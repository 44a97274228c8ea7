# Each estimator solves its own LMI, and all agree by ADMM: in this process, or on Dask.
_target_: coopexp.synthesis.distributed
rounds: 200 # then it ends with the best design so far, or as failed if there is none
tolerance: 0.003 # between the agreed level and one that every estimator can meet
workers: 0 # Dask workers on loopback; 0 stays in this process
scheduler: null # the address of your Dask scheduler, whose workers need the same coopexp
timeout: 120.0 # seconds without an answer from any worker
checkpoint: ${cache.dir}/consensus # keeps the state after each round
