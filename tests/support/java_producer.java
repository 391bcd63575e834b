import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Arguments: BROKERS TOPIC COUNT CODEC... Writes COUNT messages with each codec, through Kafka's own client. */
class JavaProducer {
  public static void main(String[] args) {
    for (int arg = 3; arg < args.length; arg++) {
      String codec = args[arg];
      Map<String, Object> config = Map.of(
          "bootstrap.servers", args[0], "compression.type", codec, "batch.size", 500_000, "linger.ms", 10_000);
      try (var producer = new KafkaProducer<>(config, new StringSerializer(), new StringSerializer())) {
        for (int i = 0; i < Integer.parseInt(args[2]); i++) {
          producer.send(new ProducerRecord<>(args[1], codec + i, "value " + i + " of " + codec.repeat(i % 40)));
        }
      }
    }
  }
}
