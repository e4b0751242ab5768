"""What a job can ask. Each module owns one question's checks, identity, stages and answer."""
