"""What a job will cost, found by rehearsal: its own procedure is run on imagined systems that fit the data so far."""
