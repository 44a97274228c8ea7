# One SLURM job for each point. It needs the `slurm` extra, and a folder that all nodes share.
defaults:
  - submitit_slurm

partition: null
timeout_min: 60
cpus_per_task: 1
mem_gb: 4
array_parallelism: 64
