from ommhp.cli._files import EventsPath, OptionalConfig, progress_bar, tell


def command(events: EventsPath, config: OptionalConfig = None) -> None:
    """Send a file to the first input topic, in time order."""
    from ommhp.config.reading.file import load_config
    from ommhp.inputs.files.read import read_events, summarise
    from ommhp.kafka.sending import send_events
    from ommhp.outputs.sentences import counted

    settings = load_config(config)
    with progress_bar("Reading"):
        file = read_events(events, settings)
    tell(file.notes)
    with progress_bar("Sending", len(file.events)) as progress:
        sent = send_events(file.events, settings, progress)
    for topic in sent.created:
        print(f"Created the topic {topic}, which did not exist.")
    print(f"Sent {counted(len(file.events), 'event')} to {', '.join(sent.topics)}.")
    if file.rejected:
        print(f"Skipped {counted(len(file.rejected), 'row')}:", *summarise(file.rejected), sep="\n")
