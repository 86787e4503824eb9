from ommhp.cli._files import EventsPath, OptionalConfig, progress_bar, tell


def command(events: EventsPath, config: OptionalConfig = None) -> None:
    """Send a file to the first input topic, in time order."""
    from ommhp.formats.config_file import load_config
    from ommhp.formats.files.read import read_events, summarise
    from ommhp.formats.sentences import counted
    from ommhp.kafka.sending import send_events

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
