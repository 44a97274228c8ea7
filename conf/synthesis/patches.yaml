# The local LMIs, one patch of the network at a time: in this process, or on Dask.
_target_: coopexp.synthesis.patches
size: 1000 # estimators in a patch; a worker's memory follows it, so lower it for large estimators
halo: 3 # how many links past its border a patch looks
workers: 0 # Dask workers on loopback; 0 stays in this process
scheduler: null # the address of your Dask scheduler, whose workers need the same coopexp
timeout: 600.0 # seconds without an answer from any worker
checkpoint: ${cache.dir}/patches # keeps each finished patch
