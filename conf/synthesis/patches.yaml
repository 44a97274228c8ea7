# The local LMIs, one patch of the network at a time: in this process, or on Dask.
_target_: coopexp.synthesis.patches
size: 1000
halo: 3
workers: 0
scheduler: null
timeout: 600.0
checkpoint: ${cache.dir}/patches
