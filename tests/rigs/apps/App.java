import com.sun.net.httpserver.HttpServer;
import java.lang.management.ManagementFactory;
import java.net.InetSocketAddress;
import java.util.ArrayList;
import java.util.Random;

/**
 * App LEAK [PORT] keeps LEAK KiB a second for good. Beside that it makes short-lived
 * garbage, and sessions that live long enough to be promoted, so a healthy heap has teeth too.
 * With -Dlinger=true it carries on after OutOfMemoryError, as a server does.
 */
public class App {
    static final int TICKS_A_SECOND = 20;
    static volatile byte[] garbage;

    public static void main(String[] arguments) throws Exception {
        int leak = Integer.parseInt(arguments[0]) / TICKS_A_SECOND;
        if (arguments.length > 1) {
            serveMetrics(Integer.parseInt(arguments[1]));
        }
        boolean lingers = Boolean.getBoolean("linger");
        var kept = new ArrayList<byte[]>();
        var sessions = new byte[8192][];
        var random = new Random(1);
        while (true) {
            try {
                for (int i = 0; i < leak; i++) kept.add(new byte[1000]);
                for (int i = 0; i < 200; i++) sessions[random.nextInt(8192)] = new byte[1000];
                for (int i = 0; i < 1000; i++) garbage = new byte[1000];
            } catch (OutOfMemoryError error) {
                if (lingers) continue;
                throw error;
            }
            Thread.sleep(1000 / TICKS_A_SECOND);
        }
    }

    /** The JVM's own figures, under the names that Micrometer gives them. */
    static void serveMetrics(int port) throws Exception {
        var server = HttpServer.create(new InetSocketAddress("127.0.0.1", port), 0);
        server.createContext("/", exchange -> {
            var page = new StringBuilder();
            for (var pool : ManagementFactory.getMemoryPoolMXBeans()) {
                String area = pool.getType().name().equals("HEAP") ? "heap" : "nonheap";
                String labels = "{area=\"" + area + "\",id=\"" + pool.getName() + "\",} ";
                var use = pool.getUsage();
                page.append("jvm_memory_used_bytes" + labels + (double) use.getUsed() + "\n");
                page.append("jvm_memory_max_bytes" + labels + (double) use.getMax() + "\n");
            }
            for (var collector : ManagementFactory.getGarbageCollectorMXBeans()) {
                String kind = collector.getName().matches(".*(MarkSweep|Old).*") ? "major" : "minor";
                page.append("jvm_gc_pause_seconds_count{action=\"end of " + kind + " GC\",} ");
                page.append(collector.getCollectionCount() + "\n");
            }
            byte[] body = page.toString().getBytes();
            exchange.sendResponseHeaders(200, body.length);
            exchange.getResponseBody().write(body);
            exchange.close();
        });
        server.start();
    }
}
