import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.ArrayList;
import java.util.List;

/** Leaks sessions beside a larger, steady catalogue: as many as each line of input says. */
public class Leak {
    static class Product { final byte[] picture = new byte[200]; }

    static class Session { final byte[] buffer = new byte[4096]; final String user = "u" + hashCode(); }

    static final List<Object> catalogue = new ArrayList<>(), sessions = new ArrayList<>();

    public static void main(String[] arguments) throws Exception {
        for (int i = 0; i < 100_000; i++) catalogue.add(new Product());
        if (arguments.length > 0) {
            Path draft = Path.of(arguments[0] + ".new");
            Files.writeString(draft, "" + ProcessHandle.current().pid());
            Files.move(draft, Path.of(arguments[0]), StandardCopyOption.ATOMIC_MOVE);
            for (; ; Thread.sleep(50)) serve(15);
        }
        System.out.println("ready");
        var input = new BufferedReader(new InputStreamReader(System.in));
        for (String line; (line = input.readLine()) != null; System.out.println("done")) {
            serve(Integer.parseInt(line));
        }
    }

    static void serve(int requests) {
        for (int i = 0; i < requests; i++) sessions.add(new Session());
    }
}
