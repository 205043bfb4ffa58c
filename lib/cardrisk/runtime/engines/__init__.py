"""How each engine starts: the embedded one, and JVM Spark with its Java and jars."""
