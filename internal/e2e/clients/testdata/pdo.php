<?php
// PHP's PDO, answering the requests that program_test.go describes.

declare(strict_types=1);

ini_set('display_errors', 'stderr');

final class Client
{
    /** @var array<string, PDOStatement> */
    private array $statements = [];
    private string $xid = '';

    public function __construct(private PDO $pdo)
    {
    }

    public function answer(string $verb, string ...$args): string
    {
        return match ($verb) {
            'version' => 'PDO with ' . $this->pdo->getAttribute(PDO::ATTR_CLIENT_VERSION),
            'read' => $this->read(...$args),
            'write' => $this->write(...$args),
            // PDO takes the state of the transaction from the flags of the last reply, and throws if there is none.
            'begin' => $this->pdo->beginTransaction() ? 'ok' : 'failed',
            'commit' => $this->pdo->commit() ? 'ok' : 'failed',
            'rollback' => $this->pdo->rollBack() ? 'ok' : 'failed',
            'start' => $this->xa('START', $this->xid = $args[0]),
            'prepare' => $this->prepare(),
            'finish' => $this->xa($args[0], $this->xid),
            'decide' => $this->xa(...$args),
            'recover' => $this->recover(),
        };
    }

    private function run(string $sql, string ...$fields): PDOStatement
    {
        $statement = $this->statements[$sql] ??= $this->pdo->prepare($sql);
        foreach ($fields as $i => $field) {
            $text = substr($field, 1);
            $statement->bindValue($i + 1, ...match ($field[0]) {
                'i' => [(int) $text, PDO::PARAM_INT],
                's' => [$text, PDO::PARAM_STR],
                'b' => [hex2bin($text), PDO::PARAM_LOB],
                'n' => [null, PDO::PARAM_NULL],
            });
        }
        $statement->execute();
        return $statement;
    }

    private function read(string ...$args): string
    {
        $line = fn (array $row) => implode(',', array_map(fn ($v) => $v ?? 'NULL', $row));
        return implode('; ', array_map($line, $this->run(...$args)->fetchAll(PDO::FETCH_NUM)));
    }

    private function write(string ...$args): string
    {
        $count = $this->run(...$args)->rowCount();
        $id = $this->pdo->lastInsertId();
        return "$count affected" . ($id ? ", id $id" : '');
    }

    private function xa(string $verb, string $xid): string
    {
        $this->run("XA $verb " . $this->pdo->quote($xid));
        return 'ok';
    }

    private function prepare(): string
    {
        $this->xa('END', $this->xid);
        $this->xa('PREPARE', $this->xid);
        return $this->xid;
    }

    private function recover(): string
    {
        $xids = array_column($this->run('XA RECOVER')->fetchAll(PDO::FETCH_ASSOC), 'data');
        sort($xids);
        return implode(' ', $xids);
    }
}

[, $style, $host, $port, $schema] = $argv;
$client = new Client(new PDO("mysql:host=$host;port=$port;dbname=$schema;charset=utf8mb4", getenv('DB_USER'), getenv('DB_PASSWORD'), [
    PDO::ATTR_EMULATE_PREPARES => $style === 'emulated',
]));
while (($line = fgets(STDIN)) !== false) {
    try {
        echo $client->answer(...explode("\t", rtrim($line, "\n"))), "\n";
    } catch (PDOException $error) {
        $code = $error->errorInfo[1] ?? throw $error;
        echo "error $code\n";
    }
}
