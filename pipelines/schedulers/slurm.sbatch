#!/bin/bash
# sbatch pipelines/schedulers/slurm.sbatch /shared/ratings/job.toml
#
# One node, with a worker process for each core. For every night, put that line in cron,
# after DISTCOMPLETE=/path/to/venv/bin/distcomplete.
# A job that is preempted or meets its time limit resumes when it is next run.
#SBATCH --job-name=distcomplete
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=32G
#SBATCH --time=04:00:00
#SBATCH --dependency=singleton
#SBATCH --requeue
#SBATCH --signal=B:TERM@300

# A job from cron has a bare PATH, which lacks a virtual environment.
command=${DISTCOMPLETE:-$(command -v distcomplete || echo /opt/distcomplete/bin/distcomplete)}

# With exec, the SIGTERM that comes five minutes before the limit reaches the command.
exec "$command" run "${1:?give the job file}" --workers "${SLURM_CPUS_PER_TASK:-1}"
