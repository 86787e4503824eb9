from ommhp.cli._files import EventsPaths, OptionalConfig, progress_bar, read


def command(events: EventsPaths, config: OptionalConfig = None) -> None:
    """Send files to the first input topic, in time order."""
    from ommhp.config.reading.file import load_config
    from ommhp.kafka.sending import send_batches
    from ommhp.outputs.sentences import counted

    settings = load_config(config)
    files = read(events, settings)
    with progress_bar("Sending", len(files)) as progress:
        sent = send_batches(lambda: (rows.events for rows in files.batches()), settings, progress)
    for topic in sent.created:
        print(f"Created the topic {topic}, which did not exist.")
    print(f"Sent {counted(len(files), 'event')} to {', '.join(sent.topics)}.")
    if files.filtered:
        print(f"Filtered {counted(files.filtered, 'row')}.")
    if files.rejects:
        print(f"Skipped {counted(len(files.rejects), 'row')}:", *files.rejects.summary(), sep="\n")
