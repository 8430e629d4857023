# The far side of --install on Windows; install.go describes the talk. A call of install follows
# this text. It must run on Windows PowerShell 5.1, which every Windows has.

function say($line) { [Console]::WriteLine($line) }

# open lets others remove the file, as a run whose link has died may linger for hours.
function open($path, $mode, $access) { [IO.File]::Open($path, $mode, $access, 'ReadWrite, Delete') }

function discard($paths) { $paths | ForEach-Object { try { [IO.File]::Delete($_) } catch { } } }

function sum($path) {
    $file = open $path Open Read
    $hash = [Security.Cryptography.SHA256]::Create().ComputeHash($file)
    $file.Close()
    [BitConverter]::ToString($hash).Replace('-', '')
}

# receive appends standard input to the partial, and reports whether that is whole.
function receive($partial, [long]$size) {
    $from = [Console]::OpenStandardInput()
    $buffer = [byte[]]::new(65536)
    $clock = [Diagnostics.Stopwatch]::StartNew()
    say "rudpcat-received $($partial.Length)"
    while ($partial.Length -lt $size) {
        $count = $from.Read($buffer, 0, $buffer.Length)
        if ($count -le 0) { return $false }
        $partial.Write($buffer, 0, $count)
        $partial.Flush()
        if ($clock.ElapsedMilliseconds -ge 1000) {
            say "rudpcat-received $($partial.Length)"
            $clock.Restart()
        }
    }
    $true
}

function install($want, $id, $size) {
    $ErrorActionPreference = 'Stop'
    # sshd starts every command in the user's home directory.
    $dir = [IO.Path]::Combine($PWD.ProviderPath, '.rudpcat', 'bin')
    $program, $new, $part, $old = 'rudpcat.exe', ".new.$PID.exe", ".part.$id.$PID", ".old.$PID" | ForEach-Object { [IO.Path]::Combine($dir, $_) }
    $outcome = 'unwritten' # if the next step fails
    try {
        if ([IO.File]::Exists($program) -and (sum $program) -eq $want) { return say 'rudpcat-installed current' }
        [void][IO.Directory]::CreateDirectory($dir)

        # Each run appends to a copy of its own of the partial.
        $earlier = [IO.Directory]::GetFiles($dir, '.part.*')
        $partial = open $part OpenOrCreate ReadWrite
        foreach ($path in $earlier -like "*.part.$id.*" -ne $part) {
            $partial.SetLength(0)
            $file = open $path Open Read
            $file.CopyTo($partial)
            $file.Close()
        }
        discard ($earlier -ne $part)
        $partial.Position = $partial.Length
        if (-not (receive $partial $size)) { exit 1 }

        $outcome = 'damaged'
        $partial.Position = 0
        $file = open $new Create Write
        try { [IO.Compression.GZipStream]::new($partial, [IO.Compression.CompressionMode]::Decompress).CopyTo($file) } finally { $file.Close() }
        if ((sum $new) -ne $want) { throw }

        $outcome = 'unfit'
        & $new --version | Out-Null
        if ($LASTEXITCODE -ne 0) { throw }

        # A program that is running can be renamed, but not replaced.
        $outcome = 'unwritten'
        if ([IO.File]::Exists($program)) { [IO.File]::Move($program, $old) }
        [IO.File]::Move($new, $program)
        discard ([IO.Directory]::GetFiles($dir, '.old.*'))
        $outcome = 'ok'
    } catch { }
    discard ($new, $part)
    say "rudpcat-installed $outcome"
}
