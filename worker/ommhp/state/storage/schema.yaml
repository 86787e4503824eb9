# Every stored record, and its fields. Each is `stored name`, or `stored name=Python name`.
#
# To rename a class or a field, change only what follows the `=`. To add a field, list it here and
# give it a default, or a value in migrations.py. Config sections and messages are not listed: they
# are stored under their public names.

# Journal entries and checkpoints
Checkpoint: commit offset time state journal
Commit: token digest backlog next_cluster claims erased
Claims: inputs owned
Claim: key id
Backlog: size work
Pipeline: settings intake engine zone erasures waiting corrections
Corrections: end message_ids clusters actors told held endings
Intake: windows sources offsets rejected trusted identities deduplicator filtered duplicates
  forgotten shards seam omissions
Omissions: spans actors ends
ShardState: settings intake paced told=reported zone erasures first_cluster
LearnerState: settings delta pooled offset zone erasures erasing first_cluster
Erasures: latest purged actors
RequestRange: number topic start end
Origin: state
Successor: first_cluster claims erased
Forget: actors requests
Purged: ""
Announce: ""
PassSilence: until
Configure: settings zone
Track=AddSources: sources offsets
IdentifyTopics: identities
Read: offsets events sources rejected receipts=raw_records filtered now received forgotten
Trust=TrustTopics: cases
Rest=MarkIdle: sources
Wake=MarkActive: sources
Vouch=FollowLive: sources
Rewind: now
Flush: now
Defer: step
ApplyWindows: count
Adopt=AdoptModel: bulletin=update
Tell=SendReport: ""
MarkBacklog: behind
Receive: reports offset
Excuse=SkipShards: partitions

# Saved states
SavedState: pipeline config time history_end parameters id_types
HistoryEnd: since parts

# Windows
Windows: delta grace limit runs lateness overdue sources idle watermark quarantine quarantine_bytes
  max_jump applied
Seam: since until precision has_ids keys actors matched
OverdueEvents: parts
Watermarks: reached first longest_step beyond records newest voters votes voted_at
Quarantine: parts
Deduplicator: within limit data spans times actors partitions slots count size swept ids_only
  most_bytes crowded
Held: events sources receipts=raw_records
Events: actor type time target count partition id amount delay
Texts: data spans
Names: data spans slots count size
Window: end until events lateness late

# The engine
Engine: settings max_actors delta warmup fitted scorecard profile_settings first_cluster
Warmup: parts events actors start until end checked_at complete zone lateness stragglers
  delay shallow
actors=ActorPopulation: shard learner events descriptions
HeldWindows=Run: joined
Shard: settings max_actors model types actors assigner presence=totals population summary outages
  until silence=outage_detector flooded sweep_from expired_at scored log_likelihood profiler
  stragglers unvisited expiry swing
  held newcomers
Expiry: returned dropped since auto_ttl
Model: layout successions ids types timescales weights proportions calendar switch_time
  sample_threshold periods verdicts=reviewed learns_decays age standings=stabilities awaits_rhythm
  sequence support tree block_length pause
Tree: bins groups mean parents directions offsets
HabitBins: types gaps
Support: sources timescales
Verdicts=ReviewedBeliefs: keys beliefs habits
Stragglers: keys deadlines recent delay delayed_at
RecentEvents: parts since
Actors: names rows ledger
Rows: traces beliefs influence clock seen events cluster partition regrouped last_time last_type
  sparse habits
SparseTraces: types start size source values end
Assigner: stamper=message_ids assigned changes
Stamper=MessageIds: origin issued
Summary: layout statistics season trails=sampled strangers=unknown_types flood_began events moves
  until end half_hours lateness auto_ttl tallies arrivals
Learner: settings model clusters members sample season reviewer=schedule auto_half_life mobility
  started warmed until seen peopled herald=publisher strangers=unknown_types rhythm steps auto_ttl
  watch
Clusters: ids weights memory next_id standings=stabilities tree
Standing=ClusterStability: stability continuum
Reviewer=ReviewSchedule: last latest learned held fruitless age reviewed_at
Herald=ClusterMessages: stamper=message_ids told=published
Told=Published: message weights ahead
Scorecard: applied windows overall recent warmup
Mean: total count
Headcount=ClusterSizes: believed assigned

# Descriptions
Ledger: whole since own first first_type last_type parts size limit recorded counted counted_for rounds
  shards spent
OwnTotals: events seen
SampledEvents: actor partner type previous gap rank limit weight
MemberCounts: clusters since
GroupCounts: actors events watched by_events by_stay types transitions sources partners starts ends
  spent by_spend
Histogram: cells weights
Descriptions: latest published
Description: text behaviour name
Behaviour: members rest transitions flows partners self_loops since
Figures: actors events rate typical_events stay gap types spend typical_spend
Transition: source target members rest
Following: share delay
Flow: source target count delay

# Profiles
Profiler: settings rows forecaster profile_ids unusual_ids since detector scanned acted dropped
ProfileRows: counts last_type last_gap home tenure unusual reviewed published
  totals last_events beats days since_busiest
Forecaster: outlook history amounts backtest waves
History: habit recent returning types
Amounts: types actors
Outlook: horizon decays weights progeny branching wait
WaitOutlook: term progeny
Backtest: open closed examples correction shock usual_level paces checked by_type
  events enrolled_at renewed_at
Cohort: start end types members kept so_far
Members: keys weights luck features modelled forecast happened had
Checked: brier forecast happened value amount
Correction: active further types worth
Blend: objective intercept trees model_share
Trees: roots feature right number
UnusualDetector: scorer events events_at_norms actor_days offset reviewed unreviewed usage repeats
TypeUsage: usual events
RepeatShare: repeats events
Scorer: norms habits
Norms: centre whitening distances

# The model
Calendar: period profile outages bin_length paced_from zone ahead
Zone: changes offsets
Presence=ExposureTotals: traces members
Statistics: pull=positive_term curvature exposure events sequence support
Season: came=observed expected
RhythmWatch: counts since days decided swing
RateSwing: marks found
Trail=KeyedEvents: key type time count
Memory: exposure gradient curvature steps sequence support
DriftWatch: history pause started tested looked scores moved lateness newcomer
  warmed
CountHistory: block_length blocks clusters types steps unfollowed totals
BlockTally=Tally: block_length cells sums
Sample: decays keys since seen traces rows trails=sampled size threshold until outages lateness
  delays last support
Silence=OutageDetector: missing since until confirmed trickled ongoing total_only began seen
Mobility: shortest calm lately usually

# The last-event term
SequenceTerm: delays weights lasting
LastEvents: time type
StepCounts: events exposure
StepMemory: sums
LiveSteps: delays exposure

# Networks
network=NetworkPopulation: network descriptions
Network: settings max_actors model types nodes families=block_sets assigner history season
  auto_half_life until trust=tempering leeway=degree_correction pending_events pending_seconds
  strangers=unknown_types sweep_from tidied_at tidied_pairs next_id rhythm outages
  outage_detector expiry uploads held drifts
NetworkWatch: watch pending
Uploads: delay delayed_at late_events deadline judged_until
Nodes: actors crowd=totals company marks
Crowd=BeliefTotals: members overlap
Family=BlockSet: blocks pairs clusters pending herald=publisher used sweep_from
Blocks: clusters kind
Pairs: names ends traces clock seen block influence booked last_time last_type
History=RecentLinks: parts seen reviewed capacity trimmed
Links: ends type time count
Leeway=DegreeCorrection: reach discount

# Scale-out
PacedShard: partition delta shard bulletin=update applied windows reports waiting lead behind
Bulletin=ModelUpdate: number model members frontier horizon allowance round_events
  tallies=shard_counts requests outages descriptions round_windows placement had_strays
Tally=ShardCounts: reports applied windows actors changes buffered rejected filtered duplicates
  forgotten purged
PooledLearner: learner scorecard latest frontier pool pending trails=sampled excused=skipped
  pace changes descriptions recounted rounds_waited placement had_strays
Placement: partitions partitioner by_key only
Vote: placement events placed strays unexplained
Report=ShardReport: partition tally=counts reached idle summary score ids layout headcount=sizes
  members votes
