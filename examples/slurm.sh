#!/bin/bash
# Sixteen chains on two nodes:  sbatch examples/slurm.sh DATA DIR
# Submit it again after a time limit or a crash, and it goes on from the checkpoint.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=01:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue

srun ptadensity run "$1" --out "$2" --distributed --chains 16 --resume
