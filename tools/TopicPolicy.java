import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Limits of the kind that a managed service sets. As some do, it does not say which one was hit. */
public class TopicPolicy implements CreateTopicPolicy {
    @Override
    public void validate(RequestMetadata request) {
        Map<String, String> settings = request.configs();
        if (Long.parseLong(settings.getOrDefault("max.message.bytes", "0")) > 2 << 20
                || Long.parseLong(settings.getOrDefault("segment.bytes", "1073741824")) < 100 << 20) {
            throw new PolicyViolationException("the settings are outside this cluster's limits");
        }
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
